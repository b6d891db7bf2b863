"""Tables as programs, spreadsheets and people write them."""
