package admin

import (
	"maps"
	"slices"
)

// Routes lists what is served under /api/v1.
func Routes() []string { return slices.Collect(maps.Keys(new(Server).apiRoutes())) }
