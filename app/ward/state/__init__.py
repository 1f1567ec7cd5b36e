"""What is known of one patient at the moment of an update: results, stay and current estimates."""
