"""The risk of books of linear positions, by filtered historical simulation. Nothing is fitted.

For each instrument and exchange rate, with simple return r:

    z[t] = r[t] / sqrt(h[t])
    e = min(r^2, 16 h[t])
    h[t+1] = 0.75 EWMA(k e; 0.92) + 0.25 EWMA(e; 0.997)

k is 1.5 after a fall and 0.5 after a rise, or 1 for an exchange rate. For exposures x, over the last n days s:

    y[s] = sum_i x[i] sqrt(h[i, now]) z[i, s], less its mean
    V = mean(y^2);  f[first] = V;  f[s+1] = 0.92 f[s] + 0.08 y[s]^2
    u[s] = y[s] sqrt((f[now] + V) / (f[s] + V))

The forecast is the distribution of u. Scaling by instrument is from Hull and White (1998), and Barone-Adesi,
Giannopoulos and Vosper (1999). Scaling again by book follows changes in correlation.
"""
