"""Jobs on files of any kind, which therefore reach every layer below: validate, check and convert."""
