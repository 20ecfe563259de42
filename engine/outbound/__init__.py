"""Everything that we send by calling a gateway: pushes, notices and free messages.

The outbox is the table `messages`, and a message's state says how far it has got. This is the
way of one paid push, in the order in which to read the files:

1. `pushes` stores the order, which comes from a person or from `schedules`.
2. `fan_out` adds a `queued` message for each subscriber, when the push's time comes. On a channel
   that is monthly or a series, `turns` adds each subscriber's at their own time instead.
3. `sender` runs for each gateway. It takes the outbox's `lanes` in turn.
4. `claim_push` locks a lane's first messages and their subscribers. In that one transaction,
   `clearance` checks consent and limits and reserves the charges, `batching` groups the messages
   into calls, and `claim` marks them `sending`. Then it commits.
5. `calls` calls the gateway, with no transaction open. `refusals` says whether to believe a no.
6. `outcomes` records how it went: `sent`, `failed`, `queued` again, or `in_doubt`.
7. Delivery reports settle it, in `engine.delivery`. If none comes, `upkeep` expires it.

The commit of step 4 comes before the call, and a message goes back in the queue only when it is
certain that the gateway did not take it. So a crash can lose a message, but never send it twice.

Replies and free messages join at step 3, and are claimed by `claim_free`. `pauses`, `pace` and
`presence` say when a gateway must wait, and `probes` with which message it is tried again. In this
package a `service` is the gateway's, as `Claiming` explains. Odd-looking SQL, such as `id + 0`, is
explained in `engine.database.states`.
"""
