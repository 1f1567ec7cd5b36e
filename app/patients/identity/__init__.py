"""Who a patient is: identifiers, merged records, birth date, sex and name."""
