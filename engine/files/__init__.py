"""The files that people bring and take away: text, CSV and spreadsheets. No database.

Every import reads its file in the same steps:

1. `isolation` starts a process with limits on memory and time, in which the rest happens.
2. `worksheets` opens the file as sheets of rows, with `delimited` or `spreadsheets`.
3. `layout` finds each sheet's header, and gives its columns their meanings.
4. `styles` settles from a whole column how its days and amounts are written, for `cells` to read.
5. `reader` hands the rows to the import, and keeps a `summary` of what became of every sheet, row
   and column. What it cannot tell becomes a question, which stops the import until one of the
   `choices` answers it.
"""
