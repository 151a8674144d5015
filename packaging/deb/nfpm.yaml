# packaging/build runs nfpm in the tarball's directory, with this one beside it.
name: xmppd
version: ${VERSION}
version_schema: none # it is already as dpkg wants it
arch: ${ARCH}
section: net
priority: optional
maintainer: The xmppd authors
description: |
  XMPP presence server for millions of connections
  One static binary with the server and the tools to import accounts,
  tune Linux and measure the result. It stores its data in SQLite or MySQL.
depends: [adduser, init-system-helpers]
recommends: [ca-certificates, sudo]
suggests: [curl, default-mysql-server, fail2ban, nats-server, sqlite3, tsung]

contents:
  - {src: xmppd, dst: /usr/bin/xmppd}
  - {src: xmppd.toml, dst: /etc/xmppd/xmppd.toml, type: config}
  - {src: fail2ban/xmppd.conf, dst: /etc/fail2ban/filter.d/xmppd.conf, type: config}
  - {src: xmppd.service, dst: /lib/systemd/system/xmppd.service}
  - {src: completions/xmppd.bash, dst: /usr/share/bash-completion/completions/xmppd}
  - {src: completions/xmppd.zsh, dst: /usr/share/zsh/vendor-completions/_xmppd}
  - {src: completions/xmppd.fish, dst: /usr/share/fish/vendor_completions.d/xmppd.fish}
  - {src: LICENSE, dst: /usr/share/doc/xmppd/copyright}
  - {src: LICENSE, dst: /usr/share/doc/xmppd/LICENSE}
  - {src: README.md, dst: /usr/share/doc/xmppd/README.md}
  - {src: CONTRIBUTING.md, dst: /usr/share/doc/xmppd/CONTRIBUTING.md}
  - {src: xmppd.doap, dst: /usr/share/doc/xmppd/xmppd.doap}
  - {src: docs, dst: /usr/share/doc/xmppd/docs, type: tree}

scripts:
  postinstall: ../deb/postinst
  preremove: ../deb/prerm
  postremove: ../deb/postrm

deb:
  compression: gzip:6
