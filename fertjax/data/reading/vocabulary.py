"""What column names, titles and labels mean.

The words are English, Spanish, Portuguese, French, German and Italian, with the few Nordic ones
that head the dimensions of a statistical office's cube.
"""

import re
import unicodedata
from functools import lru_cache

FOOTNOTE = re.compile(r"\[(?:notes? ?\d+|\w)\]|\(\w\)|(?<=\s)\d\)|[*†‡¹²³⁴⁵⁶⁷⁸⁹]", re.IGNORECASE)


def _any(words: str) -> re.Pattern[str]:
    """Match any of the alternatives, which are separated by commas, as whole words."""
    return re.compile(rf"\b(?:{'|'.join(each.strip() for each in words.split(', '))})\b")


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower case without accents or footnote marks, with one kind of dash and of space."""
    text = re.sub("[‐-―−]", "-", FOOTNOTE.sub(" ", text))
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Only the words: `AgeGrp` and `âge_grp` both give `age grp`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).replace("%", " percent ")
    text = re.sub(r"(?<=\d)[,.' ](?=000)", "", fold(text.replace("‰", " per 1000 ")))
    words = " ".join(re.findall(r"[^\W_]+", text))
    # Elsewhere, as in Italian, `x 1000` means per 1,000.
    return re.sub(r"\b(births|women|population) x ?1000$", r"\1 thousands", words)


_PER = r"(?:per|por|pour|pro|je|par|cada|ogni|x) ?"
_SCALES = {
    10_000: _any(rf"{_PER}(?:10000|ten thousand|diez mil|dix mille|10k)"),
    1_000: _any(rf"{_PER}(?:1000|thousand|mil|mille|tausend|1k)"),
    100_000: _any(rf"{_PER}100000"),
    1_000_000: _any(rf"{_PER}(?:1000000|million|millon|milhao|milione)"),
    100: _any(rf"{_PER}100 (?:women|femmes|mujeres|mulheres|frauen|donne)"),
    1: _any(rf"{_PER}(?:woman|female|mujer|mulher|femme|frau|donna)"),
}
THOUSANDS = _any(
    r"thousands, miles, milhares, milliers, in tausend, migliaia, in 1000s?, 000s, (?<=[a-z] )000"
)
TOTAL = _any(
    "totale?s?, all, any, overall, sum, todas?, todos, tous, toutes, ensemble, insgesamt, gesamt, "
    "zusammen, alle, tutte, tutti, totalt, totaal, i alt, yhteensa, both sexes, ambos"
)
UNKNOWN = _any(
    r"unk, unknown, not stated, unspecified, no consta, desconocid\w, ignorad\w, inconnue?, "
    r"non declare\w*, unbekannt, ohne angabe, non indicat\w, ignot\w, 999, desconhecid\w, "
    r"(?:no|nao) (?:declarad|especificad|informad)\w, sin (?:especificar|informacion|datos?), "
    r"sem (?:declaracao|informacao), not (?:known|reported|specified|given), non precise\w*, ^n ?s$"
)
REACHED = _any(r"reach(?:ed)?, ardy, vv, atteints?, alcanzada, atingida, erreichte\w*, raggiunta")
SAYS_REACHED = _any(
    r"ages? reached, reached during, ardy, ages? atteints?, edad alcanzada, erreichte\w* alter, "
    "eta raggiunta, idade atingida"
)
COMPLETED = _any(
    r"complete?d?, complet[ao]s?, acy, rr, last birthday, revolus?, cumplid\w+, vollendet\w*, "
    r"compiut\w"
)
SAYS_COMPLETED = _any(
    r"completed (?:age|years), acy, last birthday, ages? revolus?, (?:edad|anos) cumplid\w+, "
    r"vollendete\w*, (?:eta|anni) compiut\w, (?:idade|anos) complet\w+"
)
COHORT = _any(
    r"cohorte?s?, coort[ei], kohorten?, generations?, generacion, generazione, \w*jahrgang\w*, "
    "geburtsjahre?, geburtskohorten?, birth ?year, yob, coortes, geracao, geracoes"
)
BIRTH_YEAR = _any(
    "year of birth, annee de naissance, ano de nacimiento, ano d[eo] nascimento, anno di nascita"
)
OWN_BIRTH = _any(
    rf"{BIRTH_YEAR.pattern} (?:(?:of|the|d[aeo]s?|las?|del+a) )*"
    r"(?:mother|wom[ae]n|madre|mujer|mere|femme|mae|mulher|donn[ae])(?:e?s)?, "
    r"(?:mother|wom[ae]n)(?: ?s)? year of birth"
)
REGION = _any("^(?:region|regione|regiao)(?: name)?$")
CODE = _any(r"code, codigo, codice, id, iso\w*, locid, fips")

# The first that matches decides: "births per 1,000 women" is a rate, "crude birth rate" is not.
_MEASURES = {
    "foreign": _any(
        r"cumul\w+, acumulad\w+, kumul\w+, cpfr\d?p?, ccfr\d?p?, conditional, [mqe]\dp?x, deaths?, "
        r"mortalit\w+, mortalidad, deces, defunciones, sterbe\w+, stillbirths?, abortions?, "
        "conceptions?, marriages, obitos, mortalidade, casamentos, matrimonios, mariages, "
        "(?:pregnancy|abortion|migration|survival) ?rates?, ^pregnancies$, ^n?lx$"
    ),
    "other": _any(
        r"(?:mean|median|average) age, [a-z]*mab\d*p?, mac, edad media, age moyen, eta media, "
        r"durchschnitts\w+, crude, cbr, gfr, general fertility, reproduction, ratio, lower, upper, "
        r"se, sd, ci, std\w*, error, variance, change, \w*ccf\d*p?, brut[aoe]?, males?, men, "
        r"idade medi(?:a|ana), edad mediana, razao, razon, variacao, variacion, variation, "
        r"variazione, veranderung, difference, diff, diferen[cz]i?a, growth, lwr, upr, [lu]c[il], "
        r"(?:lo|hi|low|high|lower|upper|ci|[lu]) ?(?:80|90|95|99), "
        r"(?:80|90|95|99) ?(?:lo|hi|[lu]), "
        r"conf (?:low|high), "
        r"[qp]0?(?:25|5|10|90|95|975), "
        r"confidence, margin, moe, cv, rse, weight, birthweight, "
        r"^(?:2 5|97 5|5|95|10|90|25|50|75) percent$, ^log(?:it)?, asfr var$, "
        r"limite (?:inf|sup)erior, ^ind(?:ex|ice) \d{4} 100$"
    ),
    "tfr": _any(
        r"(?:adj)?tfr\d*p?, total (?:period )?fertility, isf, icf, tft, tgf, conjoncturel, "
        r"coyuntural, zusammengefasste\w*, (?:tasa global|tasso totale) d\w fec[ou]ndi\w+, "
        r"fecundidade? total, indice sintetico, tasso di fecondita totale, total asfr"
    ),
    "percent": _any(
        r"percent\w*, pasfr, pct, pc, shares?, porcentaje, pourcentage, prozent, anteil, "
        r"porcentagem, percentu\w+, proporcao, proporcion, per cent, ^proportions?$"
    ),
    "rate": _any(
        r"rates?, asfrs?\d?p?, n?fx, frate, ta[sx]as?, taux, tass[oi], quozient[ei], \w*ziffern?, "
        r"asfr\d{2,4}, birthrates?, ^fert$, "
        r"\w*(?:geburten|fertilitats|fruchtbarkeits)raten?, raten, tefs?, tef\d+, "
        + ", ".join(scale.pattern for scale in _SCALES.values())
    ),
    "births": _any(
        r"(?:live ?|n|num)?births, live birth, ^birth$, birth counts?, b\dp?, bx, nacimientos, "
        r"nacidos, naissances, nes vivants, \w*geborenen?, (?:lebend)?geburten, nat[ie], nascite, "
        r"nascim(?:entos)?, nascidos, nados vivos, (?:levende)?f[oø]d[td]e, fodda, syntyneet, "
        "^events$"
    ),
    "exposure": _any(
        r"exposures?, expos, exposicion, exposition, esposizione, (?:person|wom[ae]n) ?years, "
        r"n?women, ^females?$, mujeres, femmes, \w*frauen, donne, population, pop(?:size)?, ^py$, "
        "poblacion, bevolkerung, popolazione, popn, ^pys$, mulheres, populacao, exposicao, "
        "^(?:f|fem|tot)pop$, ^einwohner(?:innen)?$"
    ),
}
EXPOSURE = _any(
    r"expos\w*, esposizione, population, poblacion, populacao, bevolkerung, popolazione"
)
WOMAN_YEARS = _any(r"expos\w*, esposizione, (?:person|wom[ae]n) ?years, pys?")
ANNUAL_MEAN = _any(
    r"annual (?:average|mean), (?:average|mean) (?:annual|number|births), per year, per annum, "
    r"promedio, media (?:anual|annua), moyenne annuelle, jahresdurchschnitt\w*"
)
EVERYONE = _any(
    r"totale?, all, both, persons, people, inhabitants, habitant\w+, ambos, gesamt\w*, totpop, "
    "einwohner"
)
PERSONS = _any(r"persons?, people, personas, pessoas, personnes, personen, persone, personer")
FATHER = _any(r"fathers?, paternal, fage, padre, pai, pere, vaters?")
FATHERS_AGE = _any(
    r"(?:age|edad|idade|alter|eta) (?:\w+ ){1,3}(?:father|padre|pai|pere|vater)s?, "
    r"(?:fathers?(?: s)?|paternal) age"
)
MOTHER = _any(r"mothers?, maternal, mom, d?mage\w*, \w*madre, \w*mae, \w*mere, mutter\w*")
CHILD = _any(r"child, baby, infant, newborn, nin[oa], nacido, crianca, enfant, kind(?:es)?, nato")
ONE_SEX = _any(r"(?:fe)?male (?:live )?births, births (?:fe)?males?, boys, girls, daughters")
PARENT = _any(r"parents?, progenitor\w*, eltern\w*")
LOWER = _any(r"l, lo, low, lb, ll, li, min, inf, inferior, 0?2 ?5, 0?5, 10")
UPPER = _any(r"u, h, hi, high, up, ub, ul, ls, max, sup, superior, 97 ?5, 95, 90")
CHANGE = _any(
    r"cambio, evolu[ct]\w+, ecart, increase, decrease, decline, aumento, since, vs, versus, index, "
    r"indice, var, verand\w*"
)
DERIVED = _any(r"^(?:percent\w* |per cent )?(?:change|varia[ctz]\w+), ^ind(?:ex|ice) \d{4} 100")
OF_ALL_BIRTHS = _any(
    rf"{_PER}(?:1000|thousand|mil|mille) (?:live )?(?:births|nac\w+|nasc\w+|naissances|nati)"
)
AVERAGE = _any(r"average, mean, total, sum, promedio, media, moyenne, durchschnitt\w*")
MONTH = _any(r"months?, mes(?:es|e)?, mois, monate?, manad, maned")
HALF_YEAR = _any(r"semest\w+, half, halbjahr")
QUARTER = _any(r"quarters?, qtr, trimestre, quartal, kvartal")
OF_SOURCE = _any(r"surv\w*, census, publi\w+, release, revision, source, version, base, encuesta")
MALE = _any(
    r"males?, men, boys?, hombres?, varones, masculin[oa]?, homens, hommes, garcons, mannlich, "
    "manner, jungen, maschi, m$, ninos, meninos, knaben, ^man$, menn, mænd, miehet, pojkar, "
    "gutter, drenge, pojat"
)
SEX = _any("sex[eo]?, sesso, geschlecht, gender, kon, køn, kjønn, sukupuoli")
FEMALE = _any(
    r"f, w, females?, wom[ae]n, mujer\w*, fem[im]\w+, weiblich, frauen, donne, "
    r"femenin[oa], mulheres, girls?, filles, madchen, ninas, meninas, kvinn[oe]r, kvinder, "
    r"naiset, flickor, jenter, piger, tytot"
)
FERTILITY = _any(r"fertility, fecundidade?, fecondite, fecondita, fertilitat, fruchtbarkeit")
COUNT = _any(
    "counts?, n, nr, numbers?(?! of years), ^no$, numero, nombre, anzahl, effectifs?, frequency, "
    "freq, antal, cantidad, cuenta, conteo, quantidade, "
    "(?:numeros|valores|cifras|valori|nombres) a[bs]solu(?:t?[oai]?s?), absolute? ?(?:numbers?)?"
)
VALUE = _any(
    r"values?, obs ?value, val, valor, valeur, wert, valore, osservazione, estimate, total, "
    "^median$, ^mean$, ^est$"
)
INDICATOR = _any(r"indic\w*, measure, variable, series, unit\w*, uom, characteristics, tipo dato")

_AGE = _any(
    r"ages?, age(?:grp|group|class|band)\w*, ardy, acy, edad(?:es)?, alter, alters\w+, "
    r"mutteralter, eta, etamadre, ^x$, idades?, etari[ao]s?, alder\w*, ika, d?mager?, "
    r"(?:mat|mom|mother|mothers)age, agemere, idademae, edadm(?:adre)?"
)
_NOT_AGE = _any(
    r"specific, rates?, mean, median, average, per, births, all, media, mediana, moyen, "
    r"ta[sx]as?, taux, "
    r"tass[oi], nacimientos, naissances, nati, tous, todas, father, padre, pere, vaters?, "
    r"nascimentos, pai, gestation\w*"
)
_ROLES = {
    "note": _any(
        r"flags?, (?:obs|conf) status, \w*notes?\d?, notas?, comments?, remarks?, "
        "anmerkung, bemerkung, last update, ^index$, ^row$, vector, coordinate, decimals, symbol, "
        "terminated, sort order, last observed, mid ?period, dataflow, ^structure.*"
    ),
    "period_length": _any("^period length$, ^(?:n|num|number of) ?years$"),
    "last_year": _any("^year ?(?:2|end|to)$, ^(?:end|last|to) ?year$"),
    "lexis": _any("^lexis$, age ?def\\w*"),
    "width": _any(r"^width$, ^age\w* ?(?:grp |group )?(?:width|span|int), ^amplitud$"),
    "last_age": _any(
        r"^(?:age|edad|alter|eta) ?(?:grp |group )?(?:to|end|max|upper|hasta|bis)$, "
        "^(?:end|max|upper) ?age$"
    ),
    "order": _any(
        r"^order$, birth ?order, order of (?:live )?birth, ord brth, ^orden\b.*, ^rang\b.*, "
        r"^ordine\b.*, ^ordem\b.*, geburtenfolge, lebendgeburtenfolge, ordnungsnummer"
    ),
}
_YEAR = _any(
    r"years?, yr, year1, time, timeperiod, periodo?s?, periodes?, date, anos?, anio, annees?, an, "
    "jahre?, kalenderjahr, berichtsjahr, zeit, zeitraum, ann[oi], tempo, fecha, tid, ^a?ar$, "
    "vuosi"
)
# Where several columns could name the population, the earliest kind wins, and names beat codes.
_PLACES = (
    _any("^population$, ^poblacion$, ^populacao$, ^popolazione$, ^bevolkerung$"),
    _any(
        r"countr\w+, cntry, pais, pays, land, staat, paese, nazione, location, loc, locid, ^entity$"
    ),
    _any(r"^geo$, geography, ^name$, ref area, territorio, iso ?\d?, iso\w+, ^code$, ^pop$"),
    _any(
        r"area, region\w*, state, provinc\w+, bundesland, comunidad\w*, departement, county, "
        "district, municip\\w+, city, place, gebiet, canton, codigo, codice, geo, entity, "
        "regiao, ^uf$, ^estado$, unidade da federacao, concelho, distrito, departamento"
    ),
)


@lru_cache(maxsize=4096)
def measure_of(text: str) -> str | None:
    """What numbers under this text are: a key of `_MEASURES`, or None if it does not say."""
    words = plain(text)
    found = next((name for name, pattern in _MEASURES.items() if pattern.search(words)), None)
    return "rate" if found in (None, "exposure") and FERTILITY.search(words) else found


def mentions_births(text: str) -> bool:
    """Whether births are named in their own right, as in `Births and fertility rates`."""
    found = _MEASURES["births"].search(plain(text))
    return bool(found and not found[0].endswith("birth"))


def without_measure(text: str) -> str:
    """What tells `urban` in `ASFR urban` and `births urban`."""
    words = plain(text)
    for name in ("rate", "births", "exposure", "percent"):
        words = _MEASURES[name].sub(" ", words)
    return text if words == plain(text) else " ".join(FERTILITY.sub(" ", words).split())


def sex_of(text: str) -> str | None:
    """`male` or `female`, if the text names one of them."""
    words = plain(text)
    male, female = MALE.search(words), FEMALE.search(words)
    return None if bool(male) == bool(female) else "male" if male else "female"


def girls_among(name: str, labels: list[str]) -> str:
    """The label of the females in a column of the sexes, in words or in the usual codes."""
    short = {label.lower(): label for label in labels if not TOTAL.search(plain(label))}
    for male, female in (("1", "2"), ("h", "m"), ("v", "m")) if SEX.search(plain(name)) else ():
        if short.keys() - {"t", "0"} == {male, female}:
            return short[female]
    sexes = [(sex_of(x), x) for x in short.values() if x != "T" and not PERSONS.fullmatch(plain(x))]
    two = len(sexes) == 2 and dict(sexes).keys() == {"male", "female"}
    return dict(sexes)["female"] if two and max(map(len, labels)) < 25 else ""


def scale_of(text: str) -> int | None:
    """The number of women that the text gives rates per."""
    return next((per for per, pattern in _SCALES.items() if pattern.search(plain(text))), None)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """What a column of this name says about each row."""
    # In `Age\Year` and `age: Age class` the first part names the column.
    words = plain(re.split(r"\\|(?<=\w):(?=.)", name)[0])
    if len(words.split()) > 10:
        return None
    for role, pattern in _ROLES.items():
        if pattern.search(words):
            return role
    age, year = _AGE.search(words), _YEAR.search(words)
    if age and not _NOT_AGE.search(words):
        return "year" if year and "/" in name and year.start() < age.start() else "age"
    if measure_of(words) not in (None, "exposure"):
        return None
    if COHORT.search(words) or (BIRTH_YEAR.search(words) and _mentions_mother(words)):
        return "cohort"
    if (
        year
        and not measure_of(words)
        and not re.search(r"\d\d|year2|\b(end|to|format|prec\w+)\b", words)
    ):
        return "year"
    if re.search(r"\b(type|level|parent)\b", words):
        return None
    return "population" if any(place.search(words) for place in _PLACES) else None


def _mentions_mother(words: str) -> bool:
    return bool(re.search(r"mother|wom[ae]n|madre|mere|femme|mae|mulher", words))


def place_rank(name: str) -> tuple[int, bool]:
    """Sort key of the columns that could name the population."""
    words = plain(name.split(":")[0])
    kind = next((rank for rank, place in enumerate(_PLACES) if place.search(words)), len(_PLACES))
    is_code = bool(CODE.search(words))
    return (max(kind, 2) if is_code else kind), is_code
