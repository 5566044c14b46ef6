"""`Counts`, and everything that turns a user's input into one."""
