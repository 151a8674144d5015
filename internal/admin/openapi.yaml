openapi: 3.0.3
info:
  title: xmppd admin API
  version: "1"
  description: |
    Presence, accounts, contacts and messages for back ends, and the state of the server for its operators.
    JIDs are normalised (RFC 7622), so an answer may spell one differently from the request.
security:
  - token: []
paths:
  /healthz:
    get:
      operationId: health
      summary: Whether the process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
  /readyz:
    get:
      operationId: ready
      summary: Whether the server takes new clients; 503 while it drains or is isolated
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "503": {$ref: "#/components/responses/Text"}
  /metrics:
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}

  /api/v1/presence/query:
    post:
      operationId: queryPresence
      summary: Presence of up to 10,000 accounts
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [jids]
              properties:
                jids: {type: array, maxItems: 10000, items: {type: string}, example: [ana@localhost]}
      responses:
        "200":
          description: One entry for each JID, under its bare form. An account that does not exist is not online.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [presence]
                properties:
                  presence: {type: object, additionalProperties: {$ref: "#/components/schemas/Presence"}}
                  last_seen_missing: {$ref: "#/components/schemas/LastSeenMissing"}
                  incomplete: {$ref: "#/components/schemas/Incomplete"}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
  /api/v1/presence/events:
    get:
      operationId: streamPresence
      summary: Presence changes, as server-sent events
      description: |
        The first event is `ready`. Each `presence` event holds an Event. A `missed` event follows a gap, with its
        `count` if that is known; query presence to catch up. One also comes when a node of the cluster stops answering, and
        when that is over. A change is sent if it matches any filter, or if there is none.
      parameters:
        - {name: jid, in: query, schema: {type: array, items: {type: string}}}
        - {name: domain, in: query, schema: {type: array, items: {type: string}}}
      responses:
        "200":
          description: The stream, which lasts until the server stops.
          content:
            text/event-stream:
              schema: {type: string}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}

  /api/v1/sessions:
    get:
      operationId: listSessions
      summary: One page of sessions, by bare JID, with how each is connected
      parameters:
        - {name: jid, in: query, description: Only this account's., schema: {type: string}}
        - {name: domain, in: query, schema: {type: string}}
        - {name: after, in: query, description: The `next` of the page before., schema: {type: string}}
        - {name: limit, in: query, description: The most accounts., schema: {type: integer, minimum: 1, maximum: 10000, default: 100}}
      responses:
        "200":
          description: The page, which has all sessions of its accounts. The last one has no `next`.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [sessions]
                properties:
                  sessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
                  next: {type: string}
                  incomplete: {type: boolean, description: A node of the cluster did not answer.}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}

  /api/v1/accounts:
    get:
      operationId: listAccounts
      summary: One page of accounts
      parameters:
        - {name: domain, in: query, schema: {type: string}}
        - {name: after, in: query, description: The `next` of the page before., schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: The page. The last one has no `next`.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [accounts]
                properties:
                  accounts: {type: array, items: {$ref: "#/components/schemas/Account"}}
                  next: {type: string}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
    post:
      operationId: createAccount
      summary: Create an account; 409 if it exists
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [jid]
              properties:
                jid: {type: string, example: ana@localhost}
                password: {type: string, format: password, description: "Without one, only a JWT opens the account."}
      responses:
        "201":
          description: The new account.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Account"}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
  /api/v1/accounts/{jid}:
    parameters:
      - $ref: "#/components/parameters/JID"
    get:
      operationId: getAccount
      summary: An account with its resources and roster
      responses:
        "200":
          description: The account.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/AccountDetail"}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
    patch:
      operationId: changeAccount
      summary: Set the password, suspend or reinstate
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              minProperties: 1
              properties:
                password: {type: string, format: password}
                suspended: {type: boolean, description: A suspended account is disconnected and cannot log in.}
      responses:
        "204": {description: Changed.}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteAccount
      summary: Delete an account, and cancel its subscriptions
      responses:
        "204": {description: Deleted.}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
  /api/v1/accounts/{jid}/disconnect:
    post:
      operationId: disconnect
      summary: Close a user's streams; 503 if a node of the cluster did not answer, and so may still have some
      parameters:
        - $ref: "#/components/parameters/JID"
        - {name: resource, in: query, description: Close only this one., schema: {type: string}}
      responses:
        "204": {description: "Closed, if there were any. The user may log in again."}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}

  /api/v1/contacts/make:
    post:
      operationId: makeContacts
      summary: Make each pair of accounts mutual contacts
      requestBody: {$ref: "#/components/requestBodies/Pairs"}
      responses:
        "200": {$ref: "#/components/responses/Pairs"}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
  /api/v1/contacts/break:
    post:
      operationId: breakContacts
      summary: Take each pair of accounts off each other's roster
      requestBody: {$ref: "#/components/requestBodies/Pairs"}
      responses:
        "200": {$ref: "#/components/responses/Pairs"}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}

  /api/v1/messages:
    post:
      operationId: sendMessage
      summary: Send a message; 404 for an unknown account, 409 if it is refused
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [to, body]
              properties:
                to: {type: string, example: ana@localhost}
                from: {type: string, description: "An address at a served domain. Without it, the recipient's domain."}
                type: {type: string, enum: [chat, normal, headline], default: chat}
                subject: {type: string}
                body: {type: string, minLength: 1, description: Plain text.}
      responses:
        "200":
          description: Stored, or confirmed by one of the user's clients. A headline for a user who is offline is dropped, and gets 503 if that is unknown.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [id]
                properties:
                  id: {type: string, description: The stanza's id.}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}
  /api/v1/announcements:
    post:
      operationId: announce
      summary: Send a headline to every available session, from its own domain
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [body]
              properties:
                domain: {type: string, description: Only to this domain's users.}
                subject: {type: string}
                body: {type: string, minLength: 1, description: Plain text.}
      responses:
        "202":
          description: It is on its way. It is not kept for users who are offline.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [id, sessions]
                properties:
                  id: {type: string, description: The stanza's id.}
                  sessions: {type: integer, description: How many it is for.}
                  incomplete: {type: boolean, description: "A node of the cluster did not answer, and its users may miss it."}
        "4XX": {$ref: "#/components/responses/Error"}
        "503": {$ref: "#/components/responses/Error"}

  /api/v1/status:
    get:
      operationId: status
      summary: The state of this node
      parameters:
        - {name: samples, in: query, description: Seconds of history., schema: {type: integer, minimum: 1, maximum: 300, default: 1}}
      responses:
        "200":
          description: The state.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Status"}
        "4XX": {$ref: "#/components/responses/Error"}
  /api/v1/host:
    get:
      operationId: checkHost
      summary: The host's limits, as `xmppd sysctl check` reports them
      parameters:
        - name: connections
          in: query
          description: How many the host should hold. Without it, max-connections, or else what the descriptor limit allows.
          schema: {type: integer, minimum: 1, maximum: 100000000}
      responses:
        "200":
          description: The report.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Host"}
        "4XX": {$ref: "#/components/responses/Error"}
        "5XX": {$ref: "#/components/responses/Error"}
  /api/v1/reload:
    post:
      operationId: reload
      summary: Read the settings again, as SIGHUP does; 422 if they are refused, and then the old ones stay
      responses:
        "200":
          description: The keys that differed.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                properties:
                  changed: {type: array, items: {type: string}}
                  need_restart: {type: array, items: {type: string}}
        "4XX": {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: The content of admin.token in the data directory.}
  parameters:
    JID: {name: jid, in: path, required: true, description: A bare JID., schema: {type: string}}
  requestBodies:
    Pairs:
      required: true
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [pairs]
            properties:
              pairs:
                type: array
                maxItems: 10000
                items: {type: array, minItems: 2, maxItems: 2, items: {type: string}}
                example: [[ana@localhost, ben@localhost]]
  responses:
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: {type: string}
    Error:
      description: |
        400 a bad request, 401 a wrong token, 403 a refused Host or Origin, 404 no such account or route, 405 a wrong method, 409 a conflict,
        413 a body over 8 MiB, 501 not on this system, 503 try again later.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [error]
            properties:
              error: {type: string}
    Pairs:
      description: Each pair is one transaction, and is safe to repeat.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [done, failed]
            properties:
              done: {type: integer}
              failed:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [index, error, retry]
                  properties:
                    index: {type: integer}
                    error: {type: string}
                    retry: {type: boolean, description: The fault was the server's.}
  schemas:
    Show: {type: string, enum: [chat, away, xa, dnd]}
    Incomplete: {type: boolean, description: "A node of the cluster did not answer, so resources may be left out."}
    LastSeenMissing: {type: boolean, description: "The database or a node did not answer, so last_seen may be left out or old."}
    Resource:
      type: object
      additionalProperties: false
      required: [resource, available, priority]
      properties:
        resource: {type: string}
        available: {type: boolean, description: "It has sent presence, and is not invisible."}
        show: {$ref: "#/components/schemas/Show"}
        status: {type: string}
        priority: {type: integer}
        node: {type: string}
    Session:
      type: object
      additionalProperties: false
      required: [jid, resource, available, priority, started, detached, websocket, tls]
      properties:
        jid: {type: string, description: The bare JID.}
        resource: {type: string}
        available: {type: boolean, description: "It has sent presence, and is not invisible."}
        show: {$ref: "#/components/schemas/Show"}
        status: {type: string}
        priority: {type: integer}
        node: {type: string}
        started: {type: string, format: date-time, description: Its login. Resuming does not change it.}
        detached: {type: boolean, description: "It waits to be resumed, and what follows is of its last connection."}
        address: {type: string, description: "The client's IP address. If a detached session has moved between nodes, this and what follows are unknown."}
        websocket: {type: boolean}
        tls: {type: boolean}
        tls_version: {type: string, example: TLS 1.3, description: Left out if a web server ends the TLS.}
    Presence:
      type: object
      additionalProperties: false
      required: [online]
      properties:
        online: {type: boolean, description: Some resource is available.}
        unknown: {type: boolean, description: "online is false only as far as is known: the user may be at a node that did not answer."}
        show: {$ref: "#/components/schemas/Show"}
        status: {type: string, description: "That of the foremost resource, or what the user said on leaving."}
        resources: {type: array, items: {$ref: "#/components/schemas/Resource"}}
        last_seen: {type: string, format: date-time, description: Only for a user who has been online and is not now.}
    Event:
      type: object
      additionalProperties: false
      required: [jid, online, resource, available, priority, time]
      properties:
        jid: {type: string}
        online: {type: boolean, description: Some resource of the account is available.}
        resource: {type: string}
        available: {type: boolean, description: This resource is.}
        show: {$ref: "#/components/schemas/Show"}
        status: {type: string}
        priority: {type: integer}
        node: {type: string}
        time: {type: string, format: date-time}
    WebhookBatch:
      description: |
        What is posted to webhook-url. The header Xmppd-Signature is `t=TIME,v1=MAC`, where TIME is in Unix seconds and
        MAC is the hex HMAC-SHA256, under webhook-secret, of TIME, a dot and the body.
      type: object
      additionalProperties: false
      required: [id, events]
      properties:
        id: {type: string, description: The same at each try.}
        missed: {type: integer, description: Events that were lost before these.}
        gap: {type: boolean, description: "A node has started, has stopped answering, was lost or has come back, so users may have come or gone without events. Query presence again."}
        events: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Event"}}
    Account:
      type: object
      additionalProperties: false
      required: [jid, created, suspended]
      properties:
        jid: {type: string}
        created: {type: string, format: date-time}
        suspended: {type: boolean}
    AccountDetail:
      type: object
      additionalProperties: false
      required: [jid, created, suspended, has_password, presence, roster]
      properties:
        jid: {type: string}
        created: {type: string, format: date-time}
        suspended: {type: boolean}
        has_password: {type: boolean}
        presence: {$ref: "#/components/schemas/Presence"}
        last_seen_missing: {$ref: "#/components/schemas/LastSeenMissing"}
        incomplete: {$ref: "#/components/schemas/Incomplete"}
        roster:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [jid, subscription]
            properties:
              jid: {type: string}
              name: {type: string}
              groups: {type: array, items: {type: string}}
              subscription: {type: string, enum: [none, to, from, both]}
              ask: {type: boolean, description: The user awaits an answer to a subscription request.}
    Status:
      type: object
      additionalProperties: false
      required: [version, started, domains, users, sessions, phase, connections, usage, queues, cache, database, log_lines_dropped, saturation, samples]
      properties:
        version: {type: string}
        started: {type: string, format: date-time}
        domains: {type: array, items: {type: string}}
        users: {type: integer}
        sessions: {type: integer}
        connections: {type: integer}
        phase: {type: string, enum: [serving, draining, isolated], description: An isolated node is cut off from a cluster that goes on without it.}
        usage: {type: object, additionalProperties: {type: number}, description: The share in use of each thing that can run out.}
        queues: {type: object, additionalProperties: {type: integer}}
        log_lines_dropped: {type: integer}
        saturation:
          type: object
          additionalProperties: false
          properties:
            value: {type: number, minimum: 0, maximum: 1}
            resource: {type: string}
        cache:
          type: object
          additionalProperties: false
          properties:
            hits: {type: integer}
            misses: {type: integer}
            entries: {type: integer}
            bytes: {type: integer}
            max_bytes: {type: integer}
        database:
          type: object
          additionalProperties: false
          properties:
            kind: {type: string, enum: [sqlite, mysql]}
            up: {type: boolean}
            writable: {type: boolean}
            failovers: {type: integer}
            problem: {type: string}
            calls: {type: integer}
            errors: {type: integer}
        cluster:
          type: object
          additionalProperties: false
          properties:
            connected: {type: boolean, description: NATS carries this node's messages.}
            problem: {type: string, description: What NATS refuses.}
            missing: {type: integer, description: Nodes that may have users and do not answer.}
            nodes:
              type: array
              items:
                type: object
                additionalProperties: false
                required: [id, users]
                properties:
                  id: {type: string}
                  host: {type: string}
                  version: {type: string}
                  users: {type: integer}
                  self: {type: boolean}
                  draining: {type: boolean}
        components:
          type: array
          description: Each domain that has a secret on this node or a connection to any, in the order of their names.
          items:
            type: object
            additionalProperties: false
            required: [domain, connections, cluster_connections, waiting_bytes]
            properties:
              domain: {type: string}
              connections: {type: integer, description: To this node.}
              cluster_connections: {type: integer, description: "To all nodes, this one included. At 0 the component is away."}
              waiting_bytes: {type: integer, description: Output that waits for the connections to this node.}
        samples:
          type: array
          minItems: 1
          description: One for each second, oldest first. Memory is in bytes, and what follows it is a rate.
          items:
            type: object
            additionalProperties: false
            properties:
              time: {type: string, format: date-time}
              users: {type: integer}
              memory: {type: integer}
              memory_per_user: {type: integer}
              logins: {type: number}
              failed_logins: {type: number}
              presence_in: {type: number}
              presence_out: {type: number}
              cache_hits: {type: number}
              cache_misses: {type: number}
              sql_calls: {type: number}
              sql_errors: {type: number}
    Host:
      type: object
      required: [connections, ok, settings, capacity, binding]
      properties:
        connections: {type: integer}
        role: {type: string, example: server}
        ok: {type: boolean}
        capacity: {type: integer, description: The users that the host can hold now.}
        binding: {type: string, description: The setting that stops it first.}
        settings:
          type: array
          items:
            type: object
            required: [setting, current, needed, why, status]
            properties:
              setting: {type: string}
              current: {type: string}
              needed: {type: string}
              why: {type: string}
              status: {type: string, enum: [ok, short, unknown, unused]}
              advice: {type: string}
