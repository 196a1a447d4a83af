"""What happened, as typed data. It is worded only when it is written out."""
