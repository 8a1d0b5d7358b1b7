"""What is wrong, and what each recipient has been told. All of it is pure: time is passed in, and nothing is sent."""
