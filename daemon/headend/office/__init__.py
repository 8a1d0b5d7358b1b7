"""The office: one service that watches every site on a broker."""
