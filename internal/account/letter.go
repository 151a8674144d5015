package account

// Letter is a Message on its way into the storage of the account To.
type Letter struct {
	To string
	Message
}
