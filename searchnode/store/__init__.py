"""Files: folders that are held open, locks, and checksummed pages in LMDB."""
