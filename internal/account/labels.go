package account

// Labels is the name and the groups as they are packed, for hashing them at once.
func (i Item) Labels() string { return i.labels }

// Item packs c.
func (c Contact) Item() Item { return contactRow("", c).item("") }
