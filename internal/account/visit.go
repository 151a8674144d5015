package account

// Visit is an Activity of one owner of a name.
type Visit struct {
	Activity
	Created int64 // as in Version
	Online  bool  // contacts still see the account on the node that reports this
}

// Run names one process, from its start to its end.
type Run int64

// Unsaved is what a running node knows of last activity and the database does not yet.
type Unsaved struct {
	Run    Run
	Visits []Visit
}
