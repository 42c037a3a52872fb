"""Reading times and values from files, as people save them."""
