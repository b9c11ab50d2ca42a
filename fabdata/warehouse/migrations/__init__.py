"""The changes to the warehouse's format, one a module.

To change the format, add `format_<next number>_<what it does>.py` with a function `migrate(con)`. It is found by its
name, and runs in one transaction on a warehouse of the format before.

- A new warehouse runs no migration, so change the code that creates the table as well.
- Tables are created when they are first needed, so an old warehouse may lack the one that you change.
- Write the SQL out. Code that is imported from elsewhere moves on, and the migration must not.
"""
