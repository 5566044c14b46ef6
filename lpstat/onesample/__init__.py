"""One sample against one null."""
