"""Reports: blocks of text, tables and plots, and the self-contained page that shows them."""
