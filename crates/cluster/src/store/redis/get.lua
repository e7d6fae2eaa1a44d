return before
