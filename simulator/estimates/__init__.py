"""When customers can expect to be back, from only what the control room knows."""
