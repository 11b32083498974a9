"""The reference service: supplied rates and settlements, checked, into the journal."""
