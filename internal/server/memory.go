package server

import "xmppd/sysctl"

// cacheBytes bounds the cache of accounts that are not online. It is a ceiling: memory is taken only as it fills.
func (s *Server) cacheBytes() int64 {
	const enoughForTwoMillion = 2 << 30
	if s.settings.CacheSize > 0 {
		return int64(s.settings.CacheSize)
	}
	if limit, ok := sysctl.MemoryLimit(); ok {
		return min(limit/8, enoughForTwoMillion)
	}
	return enoughForTwoMillion
}
