"""Admissions, discharges and transfers, and the visits, beds and stays that follow from them."""
