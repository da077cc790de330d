"""What several test files share. pytest puts test/ on the path, for conftest.py."""
