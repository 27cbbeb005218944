-- The returns behind the links that are used, with their shares of each link's two sums and their residuals.
-- A link of zero stays zero in every replicate.
-- One row for each such link and return.
select
    links.link,
    units.place,
    terms.v * terms.u / links.denominator as below,
    if(links.numerator = 0, below, terms.v * terms.y / links.numerator) as above,
    terms.v * pow(terms.y - links.ratio * terms.u, 2) / abs(links.denominator)
    * links.return_count / greatest(links.return_count - 1, 1) as spread
from $terms as terms
inner join $links as links on terms.kind = links.kind and terms.t = links.t and terms.cell = links.cell
inner join $link_units as units on terms.unit = units.unit
semi join $chain_links as used on links.link = used.link
