"""RepoFunds Rates: eligibility, the specials filter and the 13 benchmarks."""
