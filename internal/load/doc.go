// Package load holds the clients that ship in the binary. Each of its packages imports only those after it.
//
//   - bench is `xmppd bench`: it paces a fleet of clients through phases, checks what they see, and measures the server.
//   - demo is the crowd of `xmppd serve --demo`. It speaks through mellium, as an application would.
//   - client is the load client, which bench and the laboratory's guest drive.
//   - population names the accounts that a seeder and a driver must agree on.
package load
