"""Opening: any array, in memory or lazy, as blocks of pixels."""
