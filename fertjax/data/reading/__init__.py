"""The steps from a file as it was published to the tidy table.

    unpack, text, workbook    bytes to a `grid` of cells
    header, columns, rows     where the table is and what each part of it means
    facets, measures, dates   what is known of each value
    cells, keys, records      one record per series and age label
    classes, scale            ages that never overlap; rates per woman
    triangles, joins          Lexis shapes; exposure and TFR from other files

`pipeline` runs them in order.
`words`, `labels` and `numbers` interpret single cells, once per distinct spelling.
"""
