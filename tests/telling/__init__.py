"""What people and pagers are told, judged from their side."""
