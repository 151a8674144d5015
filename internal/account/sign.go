package account

import "time"

// Sign is a node's sign of life in the database, where the others see it even when NATS carries nothing.
type Sign struct {
	Run   Run // negative, which sets it apart from the runs that have visitors
	At    time.Time
	Reach Reach
}

// Reach is how far a node gets through NATS. The values are stored, and more is better.
type Reach int64

// The reaches.
const (
	ReachesNothing Reach = 0
	ReachesNATS    Reach = 1
	ReachesNodes   Reach = 2
)
