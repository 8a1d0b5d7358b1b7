"""What is handed to people: pages to print, and workbooks."""
