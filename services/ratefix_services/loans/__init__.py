"""A loan book: a table of interest periods, to which `ratefix accrue` adds the rates and the interest."""
