remove()
return before and 1 or 0
