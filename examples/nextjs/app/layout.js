import { Suspense } from 'react'
import './style.css'

export const metadata = { title: 'atproto-bff with Next.js', icons: 'data:,' }

/**
 * Cache Components wants a <Suspense> above whatever reads the request. Above <html>, it makes the
 * page arrive whole. Lower down it would stream the page in, which needs JavaScript.
 */
export default function Layout({ children }) {
  return (
    <Suspense>
      <html lang="en">
        <body>
          <header>
            <h1>
              atproto-bff <span>with Next.js</span>
            </h1>
          </header>
          {children}
        </body>
      </html>
    </Suspense>
  )
}
