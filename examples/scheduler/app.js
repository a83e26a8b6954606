import { randomInt } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { MAX_IMAGE_BYTES, problemWith } from './assets/rules.js'
import { landingPage, messagePage, postsPage } from './pages.js'
import { whyNoLogin } from './reasons.js'

const ASSETS = new Map([
  ['/assets/style.css', 'text/css'],
  ['/assets/accounts.js', 'text/javascript'],
  ['/assets/composer.js', 'text/javascript'],
  ['/assets/rules.js', 'text/javascript'],
])
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'self'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
}
const MAX_FORM_BYTES = MAX_IMAGE_BYTES + 100_000
const TID_DIGITS = '234567abcdefghijklmnopqrstuvwxyz'
const TID = /^[2-7a-j][2-7a-z]{12}$/

/** Gives the web app, as a function from a Request to a Response. */
export function createHandler({ posts, bff, backend, prefix = '' }) {
  async function route(request) {
    const { pathname, searchParams } = new URL(request.url)
    if (ASSETS.has(pathname)) {
      return send(
        200,
        ASSETS.get(pathname),
        await readFile(new URL(`.${pathname}`, import.meta.url)),
      )
    }
    const account = await bff.account(request)
    const loginError =
      searchParams.has('login_error') && whyNoLogin(searchParams.get('login_error'))
    if (pathname === '/') return page(200, landingPage({ account, loginError, prefix }))
    // REQUIRE_SIGN_IN keeps strangers out, but the app does not depend on that setting.
    if (!account) return refuse(request, 401, 'Please sign in.')

    if (request.method === 'POST') return change(request, pathname, account)
    if (pathname === '/posts') return showPosts(account, loginError)
    const post = pathname === '/image' && posts.get(account.did, searchParams.get('rkey'))
    if (post?.image) return send(200, post.imageType, post.image)
    return refuse(request, 404, 'There is no such page.')
  }

  async function showPosts(account, loginError) {
    // The list is ours, so it is shown also when these two cannot be had.
    const [profile, status] = await Promise.all([
      account.profile({ maxAge: 300 }).catch(console.error),
      backend.status(account.did).catch(console.error),
    ])
    const list = posts.list(account.did)
    const rkey = newRecordKey()
    return page(200, postsPage({ account, profile, status, list, rkey, loginError, prefix }))
  }

  async function change(request, pathname, { did, handle }) {
    const length = Number(request.headers.get('content-length') ?? Infinity)
    if (!(length <= MAX_FORM_BYTES)) return refuse(request, 413, 'That is too large.')
    const form = await request.formData().catch(() => new FormData())
    const rkey = textOf(form, 'rkey')
    if (!TID.test(rkey)) return refuse(request, 400, 'That form could not be read.')
    // Another tab may have changed the account since this form was shown.
    if (form.get('did') !== did) {
      return refuse(
        request,
        409,
        `You are now signed in as @${handle}. Switch back to use this form.`,
      )
    }

    if (pathname === '/posts') return schedule(request, form, did, rkey)
    if (pathname === '/posts/resume') {
      posts.resume(did, rkey)
    } else if (pathname === '/posts/cancel') {
      const isTooLate = !posts.cancel(did, rkey) && posts.get(did, rkey)
      if (isTooLate) return refuse(request, 409, 'It is too late to cancel that post.')
    } else {
      return refuse(request, 404, 'There is no such page.')
    }
    return new Response(null, { status: 303, headers: { location: '/posts' } })
  }

  async function schedule(request, form, did, rkey) {
    const text = textOf(form, 'text')
    const alt = textOf(form, 'alt')
    const file = form.get('image')?.size ? form.get('image') : undefined
    const problem = problemWith(text, file)
    if (problem) return refuse(request, 400, problem)
    const dueAt = Date.parse(textOf(form, 'dueAt'))
    if (Number.isNaN(dueAt)) return refuse(request, 400, 'Choose a date and time.')
    const image = file ? Buffer.from(await file.arrayBuffer()) : null

    // The key came with the form, so a second sending of it finds the first.
    const post = { did, rkey, text, alt, dueAt, image, imageType: file?.type ?? null }
    const earlier = posts.get(did, rkey)
    if (!earlier) posts.add(post)
    if (!earlier || isRepeat(post, earlier)) return Response.json({ nextKey: newRecordKey() })
    const message = 'An earlier version is in your list. Press Schedule again to add this one too.'
    return Response.json({ message, nextKey: newRecordKey() }, { status: 409 })
  }

  return (request) =>
    route(request).catch((error) => {
      console.error(error)
      return refuse(request, 503, 'Scheduler is having trouble. Please try again.')
    })
}

/** A reload restores a draft without its image, so a repeat may lack that. */
function isRepeat(post, earlier) {
  if (['text', 'alt', 'dueAt'].some((name) => post[name] !== earlier[name])) return false
  return !post.image || (earlier.image !== null && post.image.equals(earlier.image))
}

/** A TID, which is the time in microseconds and 10 further bits: https://atproto.com/specs/tid */
function newRecordKey() {
  const microseconds = BigInt(Date.now() * 1000 + randomInt(1000))
  const digits = ((microseconds << 10n) | BigInt(randomInt(1024))).toString(32).padStart(13, '0')
  return [...digits].map((digit) => TID_DIGITS[Number.parseInt(digit, 32)]).join('')
}

function textOf(form, name) {
  const value = form.get(name)
  return typeof value === 'string' ? value.replaceAll('\r\n', '\n').trim() : ''
}

function send(status, type, body) {
  return new Response(body, { status, headers: { ...HEADERS, 'content-type': type } })
}

function page(status, markup) {
  return send(status, 'text/html; charset=utf-8', String(markup))
}

function refuse(request, status, message) {
  const wantsJson = request.headers.get('accept') === 'application/json'
  return wantsJson ? Response.json({ message }, { status }) : page(status, messagePage(message))
}
