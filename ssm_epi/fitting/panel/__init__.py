"""The likelihood and the penalty of a panel whose groups share or pool what is estimated."""
