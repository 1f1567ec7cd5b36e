"""Lists, a page at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from app.db.base import MAX_INTEGER

Item = TypeVar("Item")
Other = TypeVar("Other")


class Page(BaseModel, Generic[Item]):
    """One page of a list: at most `limit` items, after the first `offset`."""

    items: list[Item]
    total: int = Field(description="The number of items on all pages.")
    limit: int
    offset: int

    def holding(self, items: list[Other]) -> "Page[Other]":
        """A page at the same position in the list, with these items in place of its own."""
        return Page(items=items, total=self.total, limit=self.limit, offset=self.offset)


@dataclass(frozen=True)
class PageRequest:
    """Which page of a list a request asks for."""

    limit: int
    offset: int

    def fetch(self, session: Session, query: Select[Any], present: Callable[[Any], Item]) -> Page[Item]:
        """This page of an ordered query for one table, with `present` applied to each row."""
        total = session.execute(select(func.count()).select_from(query.order_by(None).subquery())).scalar_one()
        rows = session.scalars(query.limit(self.limit).offset(self.offset)).all()
        return Page(items=[present(row) for row in rows], total=total, limit=self.limit, offset=self.offset)


async def _page_request(
    limit: Annotated[int, Query(ge=1, le=500, description="The most items to return.")] = 50,
    offset: Annotated[int, Query(ge=0, le=MAX_INTEGER, description="The number of items to pass over.")] = 0,
) -> PageRequest:
    return PageRequest(limit, offset)


Paging = Annotated[PageRequest, Depends(_page_request)]
