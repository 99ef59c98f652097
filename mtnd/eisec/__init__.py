"""BT's EISEC service (SIN 278), which says where a 999 caller is."""
