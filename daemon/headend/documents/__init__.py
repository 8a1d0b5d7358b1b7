"""What is handed to people: tables, CSV, pages to print, and workbooks."""

from pathlib import Path

TEMPLATES = Path(__file__).with_name("templates")
STYLESHEET = TEMPLATES / "page.css"
