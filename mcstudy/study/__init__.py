"""What a study is: the experiment, its grid and random keys, and the tables and plots it declares."""
