"""Text and tables as people save them. Every reader of a user's file starts here."""
