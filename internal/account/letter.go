package account

// Letter is a Message on its way into the storage of the account To.
type Letter struct {
	To    string
	Owner int64 // if not 0, an account that was created later is another, and does not get it
	Message
}
