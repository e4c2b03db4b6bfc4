import pytest

import fertjax as fj
from fertjax.data.result import Result
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import keeping_preamble, notice, warn


def verb(name):
    with computing():
        notice(name)
        with computing(), pytest.warns(fj.FertjaxWarning):
            warn(name)
        return Result(settings={})


def test_a_result_keeps_what_reading_said_and_nothing_of_earlier_verbs():
    with keeping_preamble():
        notice("reading")
        first, second = verb("first"), verb("second")
    assert (first.notices, first.warnings) == (("reading", "first"), ("first",))
    assert (second.notices, second.warnings) == (("reading", "second"), ("second",))
    assert verb("third").notices == ("third",)
