"""The pages: the files of the console, and the report that is made of the same parts."""
