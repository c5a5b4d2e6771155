"""Tables as people save them: from cells, through a layout of their columns, to rows."""
