# Read by packaging/build, in a directory that holds what the tarball does.
name: xmppd
arch: ${ARCH}
version: ${VERSION}
section: net
priority: optional
maintainer: The xmppd authors
license: MIT
description: |-
  XMPP presence server for millions of connections
  One static binary with the server and the tools to import accounts,
  tune Linux and measure the result. It stores its data in SQLite or MySQL.
depends: [adduser, init-system-helpers]
recommends: [ca-certificates]
suggests: [default-mysql-server, nats-server, tsung]
umask: 0o022
contents:
  - {src: xmppd, dst: /usr/bin/xmppd}
  - {src: xmppd.toml, dst: /etc/xmppd/xmppd.toml, type: config|noreplace}
  - {src: xmppd.service, dst: /lib/systemd/system/xmppd.service}
  - {src: completions/xmppd.bash, dst: /usr/share/bash-completion/completions/xmppd}
  - {src: completions/xmppd.zsh, dst: /usr/share/zsh/vendor-completions/_xmppd}
  - {src: completions/xmppd.fish, dst: /usr/share/fish/vendor_completions.d/xmppd.fish}
  - {src: LICENSE, dst: /usr/share/doc/xmppd/copyright}
  - {src: README.md, dst: /usr/share/doc/xmppd/README.md}
  - {src: docs, dst: /usr/share/doc/xmppd/docs, type: tree}
scripts:
  postinstall: ../deb/postinst
  preremove: ../deb/prerm
  postremove: ../deb/postrm
