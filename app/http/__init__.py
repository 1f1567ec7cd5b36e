"""What every route shares: errors as problems, bounded bodies, paging and dependencies."""
