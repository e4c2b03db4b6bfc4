"""The quick way through a large, long and clean text table.

Its first lines are read in the usual way, to learn the layout. Arrow then parses the rest straight
into numbers. At the first thing out of the ordinary, the whole file is left to the usual way.
"""
