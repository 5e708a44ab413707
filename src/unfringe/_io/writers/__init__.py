"""One module for each format that is written. `layouts` has the table that lists them."""
