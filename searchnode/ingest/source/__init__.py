"""From a user's file to lines of UTF-8, and what every reader shares."""
