"""Results for people: tables and pictures that a terminal and a page can both show."""
