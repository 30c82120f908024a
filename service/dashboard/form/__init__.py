"""The form for a new fit. A control is named as the field of a request that it fills."""
