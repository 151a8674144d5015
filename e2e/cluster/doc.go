// Package cluster tests several xmppd processes as one service, with real NATS, MariaDB and HAProxy.
package cluster
